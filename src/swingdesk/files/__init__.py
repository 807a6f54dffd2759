"""Tables as people save them, and safe writes."""
