"""HDF5 files, the policy store, and tables in and out."""
