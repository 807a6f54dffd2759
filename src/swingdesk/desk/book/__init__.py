"""Many deals at once: read and prepared here, valued by workers, stored, and added up."""
