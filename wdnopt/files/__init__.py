"""The file boundary: encodings, tables, EPANET files and units."""
