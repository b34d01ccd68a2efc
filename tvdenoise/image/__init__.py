"""A picture with named axes, and how it is read: as planes, channels, patches and phases, with its missing pixels."""
