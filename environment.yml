name: rbhmr
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - petsc=*=*real*
  - slepc=*=*real*
  - petsc4py>=3.18
  - slepc4py>=3.18
  - mpi4py
  - mpich
  - numpy
  - scipy
  - h5py
  - matplotlib-base
  - threadpoolctl
  - meshio
  - scikit-fem
  - pytest
  - hypothesis
  - sympy
  - pip
