"""Any graph as a function of independent standard normals."""
