function mpc = ring
% A cheap plant behind a line that binds, and a dear one beside the load.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0 0   0 0 1 1 0 110 1 1.05 0.95;
    2 2 2 0.4 0 0 1 1 0 110 1 1.05 0.95;
    3 1 3 0.6 0 0 1 1 0 110 1 1.05 0.95;
];
mpc.gen = [
    1 0 0 9 -9 1 10 1 12 0;
    2 0 0 9 -9 1 10 1 12 0;
];
mpc.branch = [
    1 2 0.01 0.1 0 20 0 0 0 0 1 -360 360;
    1 3 0.01 0.1 0 4  0 0 0 0 1 -360 360;
    2 3 0.01 0.1 0 20 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 3 1 10 0;
    2 0 0 3 2 20 0;
];
