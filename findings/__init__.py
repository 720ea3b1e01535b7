"""Long runs of the bundled studies, and the manual's tables that are written from them."""
