// A rod of radius 1 in two lengths of 1, with overlapping groups and periodic ends.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 1, 1};
Cylinder(2) = {0, 0, 1, 0, 0, 1, 1};
BooleanFragments{ Volume{1, 2}; Delete; }{}
bottom() = Surface In BoundingBox{-2, -2, -0.1, 2, 2, 0.1};
top() = Surface In BoundingBox{-2, -2, 1.9, 2, 2, 2.1};
Periodic Surface{top(0)} = {bottom(0)} Translate{0, 0, 2};
Physical Volume("lower half", 1) = {1};
Physical Volume("tige entière", 2) = {1, 2};
Physical Surface("bottom", 1) = {bottom(0)};
Physical Surface("top", 2) = {top(0)};
Physical Surface(7) = {bottom(0), top(0)};
Mesh.MeshSizeMin = 2;
Mesh.ElementOrder = 2;
