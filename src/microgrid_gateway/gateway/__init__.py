"""How the controller meets the world: protocols, storage, files and the command line. Private."""
