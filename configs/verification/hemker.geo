// gmsh -2 -order 2 -format msh41 hemker.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-3, -3, 0, 12, 6};
Disk(2) = {0, 0, 0, 1};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Surface("fluid") = {3};
Physical Curve("body") = Curve In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, 1};
Physical Curve("upstream") = Curve In BoundingBox{-3.1, -3.1, -1, -2.9, 3.1, 1};
Mesh.MeshSizeMax = 1.5;
Mesh.MeshSizeFromCurvature = 16;
