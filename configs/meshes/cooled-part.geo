// Half of a two-piece piston, in millimetres: a steel crown with two oil galleries, on an aluminium skirt.
//   gmsh -3 cooled-part.geo
SetFactory("OpenCASCADE");

// The crown: a combustion bowl on top, and two ring grooves.
Cylinder(1) = {0, 0, -30, 0, 0, 30, 50, Pi};
Sphere(2) = {0, 0, 30, 40};
Rotate {{1, 0, 0}, {0, 0, 0}, Pi / 2} { Volume{2}; }  // keeps the sphere's poles away from the bowl
Translate {0, 30, 30} { Volume{2}; }
For k In {0 : 1}
  Cylinder(10 + k) = {0, 0, -13 - 11 * k, 0, 0, 5, 55, Pi};
  Cylinder(20 + k) = {0, 0, -13 - 11 * k, 0, 0, 5, 46, Pi};
  BooleanDifference(30 + k) = { Volume{10 + k}; Delete; }{ Volume{20 + k}; Delete; };
EndFor
BooleanDifference(100) = { Volume{1}; Delete; }{ Volume{2, 30, 31}; Delete; };

// The skirt: a tube, with a boss that is bored for the pin.
Cylinder(3) = {0, 0, -90, 0, 0, 60, 50, Pi};
Cylinder(4) = {0, 0, -90, 0, 0, 54, 42, Pi};
Cylinder(5) = {0, 18, -62, 0, 40, 0, 20};
Cylinder(6) = {0, 0, -62, 0, 60, 0, 12};
BooleanDifference(7) = { Volume{4}; Delete; }{ Volume{5}; Delete; };
BooleanDifference(200) = { Volume{3}; Delete; }{ Volume{6, 7}; Delete; };

// The galleries. cooled-part.toml has the same radii and depths.
Torus(300) = {0, 0, -15, 35, 5.5, Pi};
Torus(301) = {0, 0, -20, 16, 5.5, Pi};
BooleanFragments{ Volume{100, 200, 300, 301}; Delete; }{}

oil() = {300, 301};
crown() = Volume{:};
crown() -= {200, oil()};
Physical Volume("crown") = {crown()};
Physical Volume("skirt") = {200};
Physical Volume("oil") = {oil()};

// The boxes are loose, because those that Gmsh puts around curved faces are.
outside() = Abs(CombinedBoundary{ Volume{:}; });
cut() = Surface In BoundingBox{-60, -0.1, -100, 60, 0.1, 10};
inlet() = Surface In BoundingBox{5, -0.1, -28, 43, 0.1, -5};
outlet() = Surface In BoundingBox{-43, -0.1, -28, -5, 0.1, -5};
gas() = Surface In BoundingBox{-60, -60, -0.1, 60, 60, 10};
gas() += Surface In BoundingBox{-30, -30, -12, 30, 30, 10};
grooves() = Surface In BoundingBox{-60, -10, -24.1, 60, 60, -7.9};
grooves() -= Abs(Boundary{ Volume{oil()}; });
inside() = Surface In BoundingBox{-48, -10, -100, 48, 48, -35};
cut() -= {inlet(), outlet()};
inside() -= {cut()};
liner() = outside();
liner() -= {cut(), inlet(), outlet(), gas(), grooves(), inside()};
Physical Surface("gas") = {gas()};
Physical Surface("rings") = {grooves()};
Physical Surface("liner") = {liner()};
Physical Surface("underside") = {inside()};
Physical Surface("oil inlet") = {inlet()};
Physical Surface("oil outlet") = {outlet()};
Physical Surface("symmetry") = {cut()};

// Few, large, curved cells: the solver divides each one itself.
Mesh.MeshSizeMax = 18;
Mesh.MeshSizeFromCurvature = 6;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
Mesh.HighOrderOptimize = 1;  // untangles the cells that curving has folded; this takes most of the time
