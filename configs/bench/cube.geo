// The unit cube in about 25,000 unstructured tetrahedra. tools/bench meshes it.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Mesh.MeshSizeMin = 0.0585;
Mesh.MeshSizeMax = 0.0585;
