// A bar of 40 mm by 30 mm with a bore of 12 mm, in metres.
SetFactory("OpenCASCADE");
Rectangle(1) = {-0.02, 0, 0, 0.04, 0.03};
Disk(2) = {0, 0.018, 0, 0.006};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };

e = 1e-4;
Physical Surface("metal") = {3};
Physical Curve("base") = Curve In BoundingBox{-1, -e, -1, 1, e, 1};
Physical Curve("bore") = Curve In BoundingBox{-0.01, 0.01, -1, 0.01, 0.026, 1};
Mesh.MeshSizeMin = 0.005;
Mesh.MeshSizeMax = 0.01;
