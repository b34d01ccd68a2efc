"""The commands and codecs are imported by name, which PyInstaller cannot follow, and the fitted numbers are data."""

from PyInstaller.utils.hooks import collect_data_files, collect_submodules

hiddenimports = [
    *collect_submodules("tvdenoise", lambda name: "napari" not in name),
    *collect_submodules("imagecodecs"),
]
datas = collect_data_files("tvdenoise")
