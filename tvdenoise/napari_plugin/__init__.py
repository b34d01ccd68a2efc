"""The napari plug-in. It calls only the public library, and only napari imports it."""
