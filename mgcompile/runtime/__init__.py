"""What a run needs from the operating system: stopping, progress, processes, resources and files."""
