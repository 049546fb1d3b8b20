"""A study in participants' browsers: its sessions, its database and its server."""
