"""Pictures of maps, strategies and episodes. Importing this loads matplotlib."""
