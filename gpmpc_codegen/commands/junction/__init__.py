"""What the commands do with a junction project. Nothing here is imported for a general one."""
