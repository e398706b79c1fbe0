function mpc = valley
%VALLEY  An invented feeder with two substations and a tie, written in kW and ohms.

mpc.version = '2';
mpc.baseMVA = 10;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	11	1	1	1;
	2	1	200	90	0	0	1	1	0	11	1	1.06	0.94;
	3	1	3*50	60	0	0	1	1	0	11	1	1.06	0.94;
	4	1	120	-20	0	0.1	1	1	0	11	1	1.06	0.94;
	5	1	300	140	0	0	1	1	0	11	1	1.06	0.94;
	6	1	80	30	0	0	1	1	0	0.4	1	1.06	0.94;
	7	1	250	100	0	0	1	1	0	11	1	1.06	0.94;
	8	3	0	0	0	0	1	1	0	11	1	1	1;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	2	-2	1	10	1	3	0;
	8	0	0	Inf	-Inf	1	10	1	2	0;
	5	0.1	0	0.3	-0.3	1	10	1	0.6	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status
mpc.branch = [
	1	2	0.8	0.6	0	2	0	0	0	0	1;
	2	3	1.2	0.7	0	0	0	0	0	0	1;
	3	4	1.5	0.9	0	0	0	0	0	0	1;
	4	5	2.1	1.1	0	0	0	0	0	0	1;
	3	6	6	24	0	0.2	0	0	1	0	1;
	8	7	0.9	0.5	0	0	0	0	0	0	1;
	5	7	1.8	1.0	0	0	0	0	0	0	0;	% the tie
];

mpc.gencost = [
	2	0	0	2	70	0	0;
	2	0	0	2	75	0	0;
	2	0	0	3	50	100	0;
];

define_constants;
ohms = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, BR_R:BR_X) = mpc.branch(:, BR_R:BR_X) / ohms;
mpc.bus(:, [PD QD]) = 1e-3 * mpc.bus(:, [PD, QD]);
