// A small New Keynesian model with habits, on US data for 1984Q1 to 2007Q4.
// Variables are percent deviations from a growth path; rates are in percent a quarter.
// The data come from the public-domain macrodata set of statsmodels (FRED and the BLS).

var y mu pi r z d growth
    inflation $\pi^{o}$
    interest;
varexo e_z $\varepsilon_z$ (long_name='technology shock')
       e_d $\varepsilon_d$ (long_name='demand shock')
       e_r $\varepsilon_r$ (long_name='policy shock');
parameters sigma $\sigma$ (long_name='Risk aversion')
           phi $\varphi$ (long_name='Inverse Frisch elasticity')
           iota $\iota$ (long_name='Price indexation')
           psi_y $\psi_y$ (long_name='Policy response to output')
           h $h$ (long_name='Habit')
           theta $\theta$ (long_name='Price stickiness')
           psi_pi $\psi_\pi$ (long_name='Policy response to inflation')
           rho_r $\rho_r$ (long_name='Interest rate smoothing')
           rho_z $\rho_z$ (long_name='Persistence of technology growth')
           rho_d $\rho_d$ (long_name='Persistence of demand')
           gamma $\gamma$ (long_name='Mean growth')
           pi_bar $\bar{\pi}$ (long_name='Mean inflation')
           r_bar $\bar{r}$ (long_name='Mean real interest rate');

// Calibrated, at textbook values
sigma = 1;
phi = 1;
iota = 0.25;
psi_y = 0.125;

// Estimated
h = 0.5; theta = 0.75; psi_pi = 1.5; rho_r = 0.75; rho_z = 0.3; rho_d = 0.8;
gamma = 0.5; pi_bar = 0.75; r_bar = 0.5;

model(linear);
#beta = 1/(1 + r_bar/100);
#kappa = (1 - theta)*(1 - beta*theta)/theta;

[name='Marginal utility']
mu = -sigma*(y - h*(y(-1) - z))/(1 - h);
[name='Euler equation']
mu + d = mu(+1) + d(+1) + r - pi(+1) - z(+1);
[name='Phillips curve']
pi - iota*pi(-1) = beta*(pi(+1) - iota*pi) + kappa*(phi*y - mu);
[name='Taylor rule']
r = rho_r*r(-1) + (1 - rho_r)*(psi_pi*pi + psi_y*y) + e_r;

z = rho_z*z(-1) + e_z;  // growth of technology
d = rho_d*d(-1) + e_d;  // demand

growth = gamma + y - y(-1) + z;
inflation = pi_bar + pi;
interest = r_bar + pi_bar + r;
end;

shocks;
var e_z; stderr 0.7;
var e_d; stderr 1.5;
var e_r; stderr 0.2;
var inflation; stderr 0.3;  // measurement error: consumer prices are noisy
end;

varobs growth inflation interest;

// name, start, lower bound, upper bound, prior, prior mean, prior standard deviation
estimated_params;
h,          0.5,  0,     0.99, beta_pdf,      0.5,  0.15;
theta,      0.75, 0.01,  0.99, beta_pdf,      0.7,  0.1;
psi_pi,     1.5,  1,     10,   normal_pdf,    1.5,  0.25;
rho_r,      0.75, 0,     0.99, beta_pdf,      0.7,  0.15;
rho_z,      0.3,  -0.99, 0.99, beta_pdf,      0.4,  0.2;
rho_d,      0.8,  0,     0.99, beta_pdf,      0.7,  0.15;
gamma,      0.5,  -1,    2,    normal_pdf,    0.5,  0.2;
pi_bar,     0.75, 0,     3,    gamma_pdf,     0.75, 0.25;
r_bar,      0.5,  0,     3,    gamma_pdf,     0.5,  0.25;
stderr e_z, 0.7,  0.01,  10,   inv_gamma_pdf, 0.7,  2;
stderr e_d, 1.5,  0.01,  20,   inv_gamma_pdf, 1.5,  2;
stderr e_r, 0.2,  0.01,  10,   inv_gamma_pdf, 0.2,  2;
stderr inflation, 0.3, 0.01, 10, inv_gamma_pdf, 0.3, 2;
end;

estimation(datafile='quickstart_us.csv', mh_replic=0);
