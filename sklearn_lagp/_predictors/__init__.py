"""Local, global and patched GPs in scaled units. They know nothing of how they were fitted."""
