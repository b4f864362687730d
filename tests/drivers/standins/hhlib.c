/* A strict stand-in for HHLib 3: one HydraHarp 400 with up to eight inputs, in histogram or T2 mode.
 * Python steers it through `standin`, whose layout hydraharp.py repeats. */
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { OPEN_FAIL = -1, NOT_OPEN = -10, RUNNING = -16, INVALID_ARGUMENT = -17,
       INVALID_MODE = -18, NOT_INITIALIZED = -22, NOT_CALIBRATED = -23,
       NOT_LICENSED = -24 };
enum { INPUTS = 8, MAX_BINS = 65536, OVERFLOW_FLAG = 1, HAS_MARKERS = 4 };

struct {
    int (*on_call)(const char *name); /* a negative result becomes the return code */
    int (*on_start)(int ms, int bins, double bin_ps, unsigned *counts, int *rates);
    int (*on_read)(unsigned *records, int most); /* returns how many it wrote, or an error */
    double gate_ms;   /* of the rate meters */
    double base_ps;
    double run_share; /* of the time asked for, after which a measurement ends */
    int index;        /* where the device is; -1 for nowhere */
    int wired_input;  /* where Bob's detector is */
    int flags;
    int major_version;
    int is_open, is_running, divider, sync_offset_ps, features;
    int markers_enabled, markers_rising, markers_unwired; /* a bit for each line */
    int holdoff_ns;
    int inputs, levels_mv[INPUTS], offsets_ps[INPUTS];
} standin = {.inputs = 2, .features = 7, .gate_ms = 100, .base_ps = 1, .run_share = 1, .major_version = 3};

static int t2, initialized, calibrated, bins, binning, overflowed, stop_on_overflow;
static int enabled[INPUTS], old_rates[2], new_rates[2];
static unsigned histogram[MAX_BINS], arrivals[MAX_BINS], stop_count;
static double initialized_at, started_at, duration, elapsed;
static long long wrapped_ps, markers_from_ps;

static double now_ms(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1e3 + t.tv_nsec / 1e6;
}

#define NEED(condition, code) if (!(condition)) return code
#define RANGE(value, low, high) NEED(value >= low && value <= high, INVALID_ARGUMENT)
#define CALLED int fault = standin.on_call(__func__ + 3); NEED(fault >= 0, fault)
#define OPENED CALLED; RANGE(d, 0, 7); NEED(d == standin.index && standin.is_open, NOT_OPEN)
#define READY OPENED; NEED(initialized, NOT_INITIALIZED)
#define IDLE READY; NEED(!standin.is_running, RUNNING)
#define BINNED NEED(!t2, INVALID_MODE)
#define INPUT RANGE(channel, 0, standin.inputs - 1)
#define MARKERS IDLE; NEED(t2, INVALID_MODE); NEED(standin.features & HAS_MARKERS, NOT_LICENSED)
#define LINES RANGE(a, 0, 1); RANGE(b, 0, 1); RANGE(c, 0, 1); RANGE(e, 0, 1); int lines = a | b << 1 | c << 2 | e << 3
#define CFD RANGE(level, 0, 1000); RANGE(zero_cross, 0, 40)

static double bin_ps(void) { return standin.base_ps * (1 << binning); }

/* The worst case: for two gates, the meters still show the earlier light. */
static int rate(int which) {
    if (now_ms() - initialized_at < standin.gate_ms) return 0;
    return (now_ms() - started_at < 2 * standin.gate_ms ? old_rates : new_rates)[which];
}

int HH_GetLibraryVersion(char *v) { CALLED; sprintf(v, "%d.0", standin.major_version); return 0; }

int HH_GetErrorString(char *text, int code) {
    strcpy(text, code == -2 ? "HH_ERROR_DEVICE_BUSY" : "HH_ERROR_OTHER");
    return 0;
}

int HH_OpenDevice(int d, char *serial) {
    RANGE(d, 0, 7); NEED(d == standin.index, OPEN_FAIL); CALLED;
    strcpy(serial, "1020304");
    standin.is_open = 1;
    return 0;
}

int HH_CloseDevice(int d) {
    CALLED; RANGE(d, 0, 7);
    if (d == standin.index) standin.is_open = standin.is_running = initialized = 0;
    return 0;
}

int HH_Initialize(int d, int mode, int reference) {
    OPENED; NEED(mode == 0 || mode == 2, INVALID_MODE); RANGE(reference, 0, 1);
    t2 = mode == 2;
    initialized = 1;
    for (int i = 0; i < INPUTS; i++) enabled[i] = i < standin.inputs;
    calibrated = binning = stop_on_overflow = standin.is_running = 0;
    /* The defaults are not documented, so these are the worst. */
    standin.markers_enabled = standin.markers_rising = 0;
    standin.holdoff_ns = 524296;
    bins = MAX_BINS;
    initialized_at = now_ms();
    return 0;
}

int HH_Calibrate(int d) { IDLE; calibrated = 1; return 0; }
int HH_GetNumOfInputChannels(int d, int *n) { READY; *n = standin.inputs; return 0; }

int HH_SetSyncDiv(int d, int divider) {
    IDLE; RANGE(divider, 1, 16); NEED(!(divider & (divider - 1)), INVALID_ARGUMENT);
    standin.divider = divider;
    return 0;
}

int HH_SetSyncCFD(int d, int level, int zero_cross) { IDLE; CFD; return 0; }
int HH_SetInputCFD(int d, int channel, int level, int zero_cross) { IDLE; INPUT; CFD; standin.levels_mv[channel] = level; return 0; }
int HH_SetSyncChannelOffset(int d, int ps) { IDLE; RANGE(ps, -99999, 99999); standin.sync_offset_ps = ps; return 0; }
int HH_SetInputChannelOffset(int d, int channel, int ps) { IDLE; INPUT; RANGE(ps, -99999, 99999); standin.offsets_ps[channel] = ps; return 0; }
int HH_SetInputChannelEnable(int d, int channel, int on) { IDLE; INPUT; RANGE(on, 0, 1); enabled[channel] = on; return 0; }
int HH_SetHistoLen(int d, int code, int *length) { IDLE; BINNED; RANGE(code, 0, 6); *length = bins = 1024 << code; return 0; }
int HH_SetBinning(int d, int code) { IDLE; RANGE(code, 0, 25); binning = code; return 0; }
int HH_SetOffset(int d, int ns) { IDLE; RANGE(ns, 0, 500000); return 0; }
int HH_GetResolution(int d, double *ps) { READY; *ps = bin_ps(); return 0; }

int HH_SetMarkerEdges(int d, int a, int b, int c, int e) { MARKERS; LINES; standin.markers_rising = lines; return 0; }
int HH_SetMarkerEnable(int d, int a, int b, int c, int e) { MARKERS; LINES; standin.markers_enabled = lines; return 0; }
int HH_SetMarkerHoldoffTime(int d, int ns) { MARKERS; RANGE(ns, 0, 524296); standin.holdoff_ns = ns; return 0; }

int HH_SetStopOverflow(int d, int stop, unsigned count) {
    IDLE; RANGE(stop, 0, 1); NEED(count >= 1, INVALID_ARGUMENT);
    stop_on_overflow = stop;
    stop_count = count;
    return 0;
}

int HH_ClearHistMem(int d) { IDLE; BINNED; memset(histogram, 0, sizeof histogram); overflowed = 0; return 0; }

int HH_StartMeas(int d, int ms) {
    IDLE; NEED(calibrated, NOT_CALIBRATED); RANGE(ms, 1, 360000000);
    int shown[2] = {rate(0), rate(1)};
    memcpy(old_rates, shown, sizeof shown);
    started_at = now_ms();
    wrapped_ps = markers_from_ps = 0;
    memset(arrivals, 0, sizeof arrivals);
    fault = standin.on_start(ms, bins, bin_ps(), arrivals, new_rates);
    NEED(fault >= 0, fault);
    duration = ms * standin.run_share;
    standin.is_running = 1;
    return 0;
}

int HH_CTCStatus(int d, int *done) {
    READY;
    *done = !standin.is_running || now_ms() - started_at >= duration;
    return 0;
}

/* Counts add to what is in memory, and only for the time really spent counting. */
int HH_StopMeas(int d) {
    READY;
    if (!standin.is_running) return 0;
    standin.is_running = 0;
    elapsed = now_ms() - started_at;
    if (elapsed > duration) elapsed = duration;
    for (int i = 0; i < bins && enabled[standin.wired_input]; i++) {
        double total = histogram[i] + arrivals[i] * (elapsed / duration) * standin.run_share;
        double limit = stop_on_overflow ? stop_count : 4294967295.0;
        if (total >= limit) { total = limit; overflowed = 1; }
        histogram[i] = (unsigned)total;
    }
    return 0;
}

int HH_GetHistogram(int d, unsigned *counts, int channel, int clear) {
    READY; BINNED; INPUT; RANGE(clear, 0, 1);
    for (int i = 0; i < bins; i++) counts[i] = channel == standin.wired_input ? histogram[i] : 0;
    if (clear) memset(histogram, 0, sizeof histogram);
    return 0;
}

int HH_GetSyncRate(int d, int *hz) { READY; *hz = rate(0); return 0; }

int HH_GetCountRate(int d, int channel, int *hz) {
    READY; INPUT;
    *hz = channel == standin.wired_input && enabled[channel] ? rate(1) : 0;
    return 0;
}

int HH_GetFlags(int d, int *flags) { READY; *flags = standin.flags | (overflowed ? OVERFLOW_FLAG : 0); return 0; }
int HH_GetElapsedMeasTime(int d, double *ms) { READY; *ms = elapsed; return 0; }
int HH_GetFeatures(int d, int *features) { READY; *features = standin.features; return 0; }

int HH_ReadFiFo(int d, unsigned *records, int most, int *count) {
    READY; NEED(t2, INVALID_MODE); RANGE(most, 128, 131072); NEED(most % 128 == 0, INVALID_ARGUMENT);
    int written = standin.on_read(records, most);
    NEED(written >= 0, written);
    *count = 0;
    for (int i = 0; i < written; i++) {
        unsigned word = records[i], kind = word >> 25, tag = word & 0x1FFFFFF;
        if (kind < INPUTS && !enabled[kind]) continue;
        if (kind == 127) wrapped_ps += (long long)(tag ? tag : 1) << 25;
        if (kind > 64 && kind < 80) {
            /* The hold-off acts across lines. */
            unsigned lines = kind & standin.markers_enabled & ~standin.markers_unwired;
            if (!lines || wrapped_ps + tag < markers_from_ps) continue;
            markers_from_ps = wrapped_ps + tag + 1000LL * standin.holdoff_ns;
            word = (64 | lines) << 25 | tag;
        }
        records[(*count)++] = word;
    }
    return 0;
}
