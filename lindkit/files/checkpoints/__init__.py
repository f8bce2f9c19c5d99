"""Work in progress on the disk, and what tells whose it is."""
