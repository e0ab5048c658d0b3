// Three unit cubes in a row: hexahedra; tetrahedra with pyramids on those; and apart from them, prisms.
Point(1) = {0, 0, 0}; Point(2) = {0, 1, 0};
Line(1) = {1, 2};
Transfinite Curve{1} = 2;
base[] = Extrude {0, 0, 1} { Curve{1}; Layers{1}; Recombine; };
first[] = Extrude {1, 0, 0} { Surface{base[1]}; Layers{1}; Recombine; };
second[] = Extrude {1, 0, 0} { Surface{first[0]}; };

Point(101) = {3, 0, 0}; Point(102) = {3, 1, 0};
Line(101) = {101, 102};
side[] = Extrude {0, 0, 1} { Curve{101}; };
third[] = Extrude {1, 0, 0} { Surface{side[1]}; Layers{1}; Recombine; };

Physical Volume("all") = {first[1], second[1], third[1]};
Physical Surface("left") = {base[1]};
Mesh.MeshSizeMin = 1;
