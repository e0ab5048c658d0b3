// An aquifer seen from above, in metres, with a round lens of clay that the water goes around.
//   gmsh -2 plume.geo
SetFactory("OpenCASCADE");

Rectangle(1) = {-35, -22, 0, 120, 44};
Disk(2) = {0, 0, 0, 6};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };

clay() = Curve In BoundingBox{-7, -7, -1, 7, 7, 1};
downstream() = Curve In BoundingBox{84, -23, -1, 86, 23, 1};
far() = Curve{:};
far() -= {clay(), downstream()};
Physical Surface("aquifer") = {3};
Physical Curve("clay") = {clay()};
Physical Curve("downstream") = {downstream()};
Physical Curve("far field") = {far()};

// Smaller cells along the path of the plume.
Field[1] = MathEval;
Field[1].F = "3.5 + y^2 / 60 + (x + 15)^2 / 2000";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
