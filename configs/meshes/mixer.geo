// A micro-mixer, in millimetres: two streams enter side by side and wind between five pillars.
//   gmsh -2 mixer.geo
SetFactory("OpenCASCADE");

Point(1) = {0, -0.5, 0};
Point(2) = {5, -0.5, 0};
Point(3) = {5, 0.5, 0};
Point(4) = {0, 0.5, 0};
Point(5) = {0, 0, 0};
For k In {1 : 5}
  Line(k) = {k, k % 5 + 1};
EndFor
Curve Loop(1) = {1 : 5};

// fields/mixer_flow.py has the same pillars.
For k In {0 : 4}
  Circle(10 + k) = {1 + 0.75 * k, 0.15 * (-1)^k, 0, 0.2};
  Curve Loop(10 + k) = {10 + k};
EndFor
Plane Surface(1) = {1, 10 : 14};

Physical Surface("channel") = {1};
Physical Curve("dye") = {4};
Physical Curve("water") = {5};
Physical Curve("outlet") = {2};
Physical Curve("walls") = {1, 3, 10 : 14};

Mesh.MeshSizeMax = 0.2;
Mesh.MeshSizeFromCurvature = 8;
MeshSize{5} = 0.03;  // where the streams meet
Mesh.ElementOrder = 2;
