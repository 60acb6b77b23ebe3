// Harmonia, with NOPaxos's sequencer for the requests that it does not steer itself.
#define STAMPS
#include "harmonia.p4"
