// A quarter of an extruded heat sink on a die, in millimetres. The planes x = 0 and y = 0 are those of symmetry.
//   gmsh -3 heat-sink.geo
SetFactory("OpenCASCADE");
half = 25; base = 3; height = 25; fin = 1.2; fins = 3; die = 6;

Box(1) = {0, 0, 0, half, half, base};
pitch = (half - fin / 2) / (fins - 0.5);
For k In {1 : fins}
    Box(1 + k) = {(k - 0.5) * pitch - fin / 2, 0, base, fin, half, height};
EndFor
BooleanUnion(10) = { Volume{1}; Delete; }{ Volume{2 : 1 + fins}; Delete; };
Box(11) = {0, 0, -0.8, die, die, 0.8};
BooleanFragments{ Volume{10, 11}; Delete; }{}

e = 1e-3;
Physical Volume("sink") = {10};
Physical Volume("die") = {11};
Physical Surface("paste") = Surface In BoundingBox{-e, -e, -e, die + e, die + e, e};
Physical Surface("transistors") = Surface In BoundingBox{-e, -e, -0.8 - e, die + e, die + e, -0.8 + e};
Physical Surface("symmetry") = {
    Surface In BoundingBox{-e, -e, -1, e, half + e, base + height + e},
    Surface In BoundingBox{-e, -e, -1, half + e, e, base + height + e}
};

Mesh.MeshSizeMax = 5;
MeshSize{ PointsOf{ Volume{11}; } } = 2;
