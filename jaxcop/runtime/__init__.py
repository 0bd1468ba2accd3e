"""Running work in blocks, on cores, devices and clusters. Nothing here knows of copulas."""
