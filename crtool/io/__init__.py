"""Files: participants' tables, HDF5, and the policy store."""
