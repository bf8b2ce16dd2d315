"""A request, from the user's arguments to solutions and their files."""
