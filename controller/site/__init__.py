"""The site file: its tables, and what makes them consistent and safe."""
