"""OpenDSS scripts, which OpenDSS itself reads in a process of its own."""
