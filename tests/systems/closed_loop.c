/* The body of a main function: the paper's four vehicles, each run by the exported controller and decision layer.
 * The vehicles are written here from the paper's Table I, in the body frame, and take nothing from Shoal.
 * Inputs are held for a period, and a message arrives one period after it was sent.
 * It prints the positions every 0.25 s, then the time at which each vehicle was isolated.
 */
const double inertia[] = {4640, 4136, 5500, 2774}, linear[] = {3610, 4660, 11772, 7848},
             square[] = {952, 1361, 3561, 773};
const double pi = acos(-1), h = CONTROLLER_PERIOD;
double body[4][8] = {{0.3, 0.4, 1, 0}, {0.1, 0.1, 0.5, -pi / 6}, {0, 0, 0, -pi / 8}, {0.2, 0.5, 1, 0}};
double command[4][12] = {{0}}, sent[4][9] = {{0}}, heard[4][9], isolated[] = {-1, -1, -1, -1};
controller_state controller[4];
decision_state decision[4];

for (int i = 0; i < 4; i++) {
    double p[CONTROLLER_NP], q[DECISION_NP];
    controller_defaults(p);
    decision_defaults(q);
    for (int k = 0; k < 4; k++)
        command[i][k] = p[CONTROLLER_P_start_0 + k] = q[DECISION_P_start_0 + k] = q[DECISION_P_cost_center_0 + k] =
            body[i][k];
    if (controller_init(controller + i, p) || decision_init(decision + i, q)) return 1;
    sent[i][8] = 1;
}

for (int tick = 0; tick <= 8000; tick++) {
    const double t = tick * h, size = t < 30 ? 0 : exp(0.5 * (t - 30) - 1);
    const double attack[] = {size * sin(t), size * cos(t), -size * sin(t), -size * cos(t)};
    for (int k = 0; k < 36; k++) heard[k / 9][k % 9] = sent[k / 9][k % 9];
    for (int i = 0; i < 4; i++) {
        double *b = body[i], u[CONTROLLER_NU], y[CONTROLLER_NY], v[DECISION_NU], z[DECISION_NY];
        for (int k = 0; k < 4 && tick % 25 == 0; k++) SAY(b[k]);

        for (int k = 0; k < 8; k++) u[CONTROLLER_U_x_0 + k] = b[k];
        u[CONTROLLER_U_x_4] = cos(b[3]) * b[4] - sin(b[3]) * b[5];
        u[CONTROLLER_U_x_5] = sin(b[3]) * b[4] + cos(b[3]) * b[5];
        for (int k = 0; k < 12; k++) u[CONTROLLER_U_command_0 + k] = command[i][k];
        if (controller_step(controller + i, u, y)) return fputs(controller_message(controller + i), stderr), 1;

        for (int k = 0; k < 4; k++) {
            v[DECISION_U_y_0 + k] = b[k] + (i == 3 ? attack[k] : 0);
            v[DECISION_U_r_0 + k] = y[CONTROLLER_Y_r_0 + k];
        }
        for (int k = 0; k < 9; k++) {
            v[DECISION_U_neighbours_0_0 + k] = heard[(i + 1) % 4][k];
            v[DECISION_U_neighbours_1_0 + k] = heard[(i + 3) % 4][k];
        }
        if (decision_step(decision + i, v, z)) return fputs(decision_message(decision + i), stderr), 1;
        for (int k = 0; k < 12; k++) command[i][k] = z[DECISION_Y_command_0 + k];
        for (int k = 0; k < 9; k++) sent[i][k] = z[DECISION_Y_message_0 + k];
        if (z[DECISION_Y_isolated] && isolated[i] < 0) isolated[i] = t;

        /* The classical Runge-Kutta step. */
        const double reach[] = {0, 0.5, 0.5, 1}, weight[] = {1, 2, 2, 1};
        double rate[8] = {0}, sum[8] = {0}, s[8];
        for (int stage = 0; stage < 4; stage++) {
            for (int k = 0; k < 8; k++) s[k] = b[k] + h * reach[stage] * rate[k];
            const double *nu = s + 4;
            const double coriolis[] = {-inertia[1] * nu[1] * nu[3], inertia[0] * nu[0] * nu[3], 0,
                                       (inertia[1] - inertia[0]) * nu[0] * nu[1]};
            rate[0] = cos(s[3]) * nu[0] - sin(s[3]) * nu[1];
            rate[1] = sin(s[3]) * nu[0] + cos(s[3]) * nu[1];
            rate[2] = nu[2];
            rate[3] = nu[3];
            for (int k = 0; k < 4; k++)
                rate[4 + k] = (y[CONTROLLER_Y_u_0 + k] - coriolis[k] - (linear[k] + square[k] * fabs(nu[k])) * nu[k]) /
                              inertia[k];
            for (int k = 0; k < 8; k++) sum[k] += weight[stage] * rate[k];
        }
        for (int k = 0; k < 8; k++) b[k] += h / 6 * sum[k];
    }
}
for (int i = 0; i < 4; i++) SAY(isolated[i]);
