"""Tables as people save them: CSV, Excel, Parquet and GeoJSON, with their dates and units."""
