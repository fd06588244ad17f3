// Joined to the CPU kernel's source: its generator with no step. Returns the mean of the uniforms.
extern "C" double philox_alone(const Launch* launch) {
    const Launch l = *launch;
    double total = 0;
    for (unsigned at = 0; at < l.count; at += Group::LANES) {
        Group sum(0), v[4];
        for (unsigned block = 0; block < l.steps / 4; ++block) {
            EACH(i, IN_FLIGHT) draw(v, i, block, Run{l.path_low + at}, l);
            sum = sum + ((v[0] + v[1]) + (v[2] + v[3]));
        }
        for (int i = 0; i < Group::LANES; ++i) total += sum[i];
    }
    return total / 2 / l.count / l.steps;
}
