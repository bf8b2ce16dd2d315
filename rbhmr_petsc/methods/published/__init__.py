"""RB-HMR as Smetana and Ohlberger published it."""
