"""The widgets. All that imports Panel or Bokeh is here, or in `_server`."""
