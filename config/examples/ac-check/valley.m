function mpc = valley
% A made-up 110 kV ring of five buses, fed from 220 kV through a tap-changing transformer.
% It has what a DC power flow ignores: resistance, line charging, reactive load and a capacitor.

mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	220	1	1.1	0.9;
	2	1	20	6	0	0	1	1	0	110	1	1.1	0.9;
	3	1	55	24	0	0	1	1	0	110	1	1.1	0.9;
	4	2	30	10	0	0	1	1	0	110	1	1.1	0.9;
	5	1	45	15	0	8	1	1	0	110	1	1.1	0.9;
	6	1	25	8	0	0	1	1	0	110	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	150	-150	1.02	100	1	250	0;
	4	0	0	60	-60	1.00	100	1	100	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.002	0.04	0	200	0	0	0.98	0	1	-360	360;
	2	3	0.015	0.05	0.02	80	0	0	0	0	1	-360	360;
	3	4	0.018	0.06	0.02	50	0	0	0	0	1	-360	360;
	4	5	0.015	0.05	0.02	50	0	0	0	0	1	-360	360;
	5	6	0.018	0.06	0.02	50	0	0	0	0	1	-360	360;
	6	2	0.012	0.04	0.02	70	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	n	c1	c0
mpc.gencost = [
	2	0	0	2	30	0;
	2	0	0	2	60	0;
];
