name: tvdenoise
display_name: tvdenoise
categories: ["Image Processing"]
contributions:
  commands:
    - id: tvdenoise.widget
      title: TV denoise
      python_name: tvdenoise.napari_plugin.widget:DenoiseWidget
  widgets:
    - command: tvdenoise.widget
      display_name: TV denoise
