/* Simulated bases, rovers and a VRS network, on 127.0.0.1 only. speed.py builds and runs it.
 *
 * It takes NAME=NUMBER arguments: see `settings`. Each second every base, or every VRS session, sends 1,305 bytes:
 * a 1005, four MSM7 without satellites, and a frame with the time of sending. The rovers dial one after the other,
 * all send a GGA a second after the last has dialled, and otherwise take turns. After 4 s, or later when all are
 * served, it measures, and prints a line of JSON. Then it goes on until standard input ends. An `n` there has the
 * network drop all sessions, and an `r` has all rovers hang up; another line follows when they are all back.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>
#ifdef TLS
#include <openssl/ssl.h>
#endif

static int port, base_port, network_port, pid, rovers, seconds, gga_s = 10, speed_m_s, bases = 1, mountpoints = 1,
    pieces = 1, needs_1023, logins, clock_ahead_s;
static const struct { const char *name; int *value; } settings[] = {
    {"port", &port},                   /* where rovers ask for /M0, /M1 and so on */
    {"base_port", &base_port},         /* where bases push to /B0, /B1 and so on */
    {"network_port", &network_port},   /* be a VRS network there */
    {"pid", &pid},                     /* the server, whose processor time counts */
    {"pieces", &pieces},               /* writes an epoch, 3 ms apart */
    {"needs_1023", &needs_1023},       /* measure only once every rover has one */
    {"logins", &logins},               /* standard input begins with a login in base64 for each rover */
    {"clock_ahead_s", &clock_ahead_s}, /* of the server's clock, which the observations' time follows */
    {"rovers", &rovers}, {"seconds", &seconds}, {"gga_s", &gga_s}, {"speed_m_s", &speed_m_s},
    {"bases", &bases}, {"mountpoints", &mountpoints},
};

enum { STATION = 25, MSM = 316, STAMP = 16, EPOCH = STATION + 4 * MSM + STAMP, STAMP_NUMBER = 4002 };
enum { PATIENCE_S = 45, HANDSHAKES = 200, MAX_FD = 1 << 16 };
typedef unsigned char byte;
typedef struct { double lat_deg, lon_deg, height_m; } Place;
typedef struct {
    int fd, has_asked, has_epoch, has_1023, kept;
    void *tls;
    char login[96];
    byte rest[1029];
} Rover;
typedef struct {
    enum { UNUSED, ROVER, BASE, NEW_SESSION, SESSION, LISTENER, COMMANDS } kind;
    int has_station;
    byte station[STATION];
    Rover *rover;
} Socket;

static Socket sockets[MAX_FD];
static Rover *crowd, **to_dial;
static int epoll, top_fd, waiting_to_dial, handshakes, with_epoch, with_1023, closed, corrupt, is_returning;
static double began_s, served_s, driven_m, counted_from_s = INFINITY, *delays_s;
static long delivered;
static byte epoch[EPOCH];

static void need(int is_well, const char *what) {
    if (!is_well) perror(what), exit(1);
}

static double read_clock(clockid_t clock) {
    struct timespec time;
    need(!clock_gettime(clock, &time), "clock");
    return time.tv_sec + 1e-9 * time.tv_nsec;
}
#define NOW_S read_clock(CLOCK_MONOTONIC)

/* RTCM */

static unsigned checksum(const byte *data, int size) {
    unsigned sum = 0;
    for (int bit = 0; bit < 8 * size; bit++)
        sum = (sum << 1 & 0xFFFFFF) ^ ((sum >> 23 ^ data[bit / 8] >> (7 - bit % 8)) & 1 ? 0x864CFB : 0);
    return sum;
}

/* `fields` are pairs of width and value, up to a width of 0. Zeros fill the rest. */
static byte *write_frame(byte *frame, int size, const long long *fields) {
    memset(frame, 0, size);
    frame[0] = 0xD3, frame[1] = (size - 6) / 256, frame[2] = (size - 6) % 256;
    for (int at = 24; *fields; fields += 2)
        for (int bit = fields[0]; bit--; at++) frame[at / 8] |= (fields[1] >> bit & 1) << (7 - at % 8);
    unsigned sum = htonl(checksum(frame, size - 3) << 8);
    memcpy(frame + size - 3, &sum, 3);
    return frame + size;
}
#define FRAME(at, size, ...) write_frame(at, size, (long long[]){__VA_ARGS__, 0})

static void set_station(Socket *source, Place place) {
    double lat = place.lat_deg * M_PI / 180, lon = place.lon_deg * M_PI / 180, e2 = 0.00669438002290;
    double normal_m = 6378137 / sqrt(1 - e2 * pow(sin(lat), 2)), axis_m = (normal_m + place.height_m) * cos(lat);
    FRAME(source->station, STATION, 12, 1005, 12, 1, 10, 14, 38, 1e4 * axis_m * cos(lon), 2, 0,
          38, 1e4 * axis_m * sin(lon), 2, 0, 38, 1e4 * (normal_m * (1 - e2) + place.height_m) * sin(lat));
    source->has_station = 1;
}

static void make_epoch(void) {
    static long long gps_s;
    gps_s = gps_s ? gps_s + 1 : time(0) + clock_ahead_s - 315964800 + 18;
    long long moscow_s = (gps_s - 18 + 3 * 3600) % 604800;
    byte *at = FRAME(epoch + STATION, MSM, 12, 1077, 12, 1, 30, gps_s % 604800 * 1000, 1, 1);
    at = FRAME(at, MSM, 12, 1087, 12, 1, 3, moscow_s / 86400, 27, moscow_s % 86400 * 1000, 1, 1);
    at = FRAME(at, MSM, 12, 1097, 12, 1, 30, gps_s % 604800 * 1000, 1, 1);
    FRAME(at + STAMP, MSM, 12, 1127, 12, 1, 30, (gps_s - 14) % 604800 * 1000, 1, 0);
    FRAME(at, STAMP, 12, STAMP_NUMBER, 4, 0, 64, NOW_S * 1e9);
}

/* Sockets */

static Socket *adopt(int fd, int kind) {
    need(fd >= 0 && fd < MAX_FD, "socket");
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    /* A reset leaves no port in TIME_WAIT for the next run. */
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    if (kind != BASE) {
        fcntl(fd, F_SETFL, O_NONBLOCK);
        need(!epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.fd = fd}}), "epoll");
    }
    if (fd > top_fd) top_fd = fd;
    sockets[fd] = (Socket){.kind = kind};
    return sockets + fd;
}

static int open_socket(int to_port, int kind) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(to_port)};
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    if (kind == LISTENER) need(!bind(fd, (void *)&address, sizeof address) && !listen(fd, 4096), "listen");
    else need(!connect(fd, (void *)&address, sizeof address), "connect");
    adopt(fd, kind);
    return fd;
}

static void hang_up(int fd) {
    Rover *rover = sockets[fd].rover;
    close(fd);
    sockets[fd] = (Socket){0};
    if (!rover) return;
    with_epoch -= rover->has_epoch, with_1023 -= rover->has_1023;
    handshakes -= !rover->has_asked;
    rover->has_asked = rover->has_epoch = rover->has_1023 = rover->kept = 0;
    if (is_returning) to_dial[waiting_to_dial++] = rover;
    else closed++;
}

#ifdef TLS
static int shake_hands(Rover *rover) {
    static SSL_CTX *context;
    if (!context) context = SSL_CTX_new(TLS_client_method());
    if (!rover->tls) SSL_set_fd(rover->tls = SSL_new(context), rover->fd);
    int done = SSL_connect(rover->tls);
    if (done <= 0 && SSL_get_error(rover->tls, done) != SSL_ERROR_WANT_READ) hang_up(rover->fd);
    return done > 0;
}
#define SAY(rover, text, size) SSL_write(rover->tls, text, size)
#define HEAR(rover, data, size) SSL_read(rover->tls, data, size)
#else
#define shake_hands(rover) 1
#define SAY(rover, text, size) send(rover->fd, text, size, 0)
#define HEAR(rover, data, size) recv(rover->fd, data, size, 0)
#endif

/* Rovers */

/* Evenly over 63 by 152 km of the Swiss plateau and Alps. Driving is northwards, and 2 % uphill. */
static Place place_of(int index) {
    return (Place){46.417 + 0.566 * fmod(index * 0.7548777, 1) + driven_m / 111170,
                   7 + 1.98 * fmod(index * 0.5698403, 1), 950 + 0.02 * driven_m};
}

static void report(Rover *rover) {
    if (!rover->has_asked) return;
    Place at = place_of(rover - crowd);
    char line[128], sum = 0;
    int size = sprintf(line, "$GNGGA,101500.00,%02d%010.7f,N,%03d%010.7f,E,4,14,0.7,%.3f,M,50.0,M,1.0,0001",
                       (int)at.lat_deg, 60 * fmod(at.lat_deg, 1), (int)at.lon_deg, 60 * fmod(at.lon_deg, 1),
                       at.height_m - 50);
    for (int i = 1; i < size; i++) sum ^= line[i];
    size += sprintf(line + size, "*%02X\r\n", sum);
    SAY(rover, line, size);
}

static void ask(Rover *rover) {
    if (!shake_hands(rover)) return;
    char text[256];
    int size = sprintf(text, "GET /M%d HTTP/1.0\r\nUser-Agent: NTRIP bench\r\n", (int)(rover - crowd) % mountpoints);
    size += logins ? sprintf(text + size, "Authorization: Basic %s\r\n\r\n", rover->login) : sprintf(text + size, "\r\n");
    SAY(rover, text, size);
    rover->has_asked = 1, handshakes--;
    if (is_returning) report(rover);
}

static void dial_next(void) {
    if (!waiting_to_dial || handshakes >= HANDSHAKES) return;
    Rover *rover = to_dial[--waiting_to_dial];
    rover->fd = open_socket(port, ROVER), handshakes++;
    ask(sockets[rover->fd].rover = rover);
}

static void take_frame(Rover *rover, const byte *frame, int size) {
    int number = frame[3] * 16 + frame[4] / 16;
    if ((rover - crowd) % 50 == 0) corrupt += checksum(frame, size) != 0;
    if (number == 1023 && !rover->has_1023) rover->has_1023 = 1, with_1023++;
    if (number != STAMP_NUMBER) return;
    unsigned long long sent_ns;
    memcpy(&sent_ns, frame + 5, 8);
    double sent_s = be64toh(sent_ns) / 1e9;
    if (is_returning && sent_s < began_s) return;
    if (!rover->has_epoch) {
        rover->has_epoch = 1;
        if (++with_epoch == rovers && !served_s) served_s = NOW_S - began_s;
    }
    if (sent_s >= counted_from_s && delivered < 2L * rovers * seconds) delays_s[delivered++] = NOW_S - sent_s;
}

static void listen_to(Rover *rover) {
    static byte data[1 << 16];
    errno = 0;
    int got = HEAR(rover, data + rover->kept, sizeof data - rover->kept);
    if (got <= 0) {
        if (errno != EAGAIN) hang_up(rover->fd);
        return;
    }
    byte *at = memcpy(data, rover->rest, rover->kept), *end = data + rover->kept + got;
    while (end - at > 2) {
        int size = 6 + 256 * at[1] + at[2];
        if (*at != 0xD3 || size > 1029) at++;
        else if (size > end - at) break;
        else take_frame(rover, at, size), at += size;
    }
    memcpy(rover->rest, at, rover->kept = end - at);
}

/* The network, whose station for a session is at its first GGA */

static void answer(int fd) {
    char text[4096] = "";
    double lat, lon;
    int got = recv(fd, text, sizeof text - 1, 0);
    if (got <= 0) {
        if (!got || errno != EAGAIN) hang_up(fd);
        return;
    }
    if (sockets[fd].kind == NEW_SESSION) send(fd, "ICY 200 OK\r\n\r\n", 14, 0), sockets[fd].kind = SESSION;
    char *gga = sockets[fd].has_station ? 0 : strstr(text, "GGA,");
    if (gga && sscanf(gga + 4, "%*[^,],%lf,N,%lf", &lat, &lon) == 2)
        set_station(sockets + fd, (Place){floor(lat / 100) + fmod(lat, 100) / 60, floor(lon / 100) + fmod(lon, 100) / 60, 950});
}

/* The run */

static void obey(void) {
    char command;
    if (read(0, &command, 1) != 1) exit(0);
    is_returning = 1, served_s = 0, began_s = NOW_S, with_epoch = with_1023 = 0;
    for (int i = 0; i < rovers; i++) crowd[i].has_epoch = crowd[i].has_1023 = 0;
    for (int fd = 0; fd <= top_fd; fd++)
        if (sockets[fd].kind == (command == 'n' ? SESSION : ROVER)) hang_up(fd);
}

static void turn(int wait_ms) {
    struct epoll_event events[512];
    int count = epoll_wait(epoll, events, 512, wait_ms);
    for (int i = 0; i < count; i++) {
        int fd = events[i].data.fd, kind = sockets[fd].kind;
        if (kind == ROVER) (sockets[fd].rover->has_asked ? listen_to : ask)(sockets[fd].rover);
        if (kind == SESSION || kind == NEW_SESSION) answer(fd);
        if (kind == COMMANDS) obey();
        for (int new; kind == LISTENER && (new = accept(fd, 0, 0)) >= 0;) adopt(new, NEW_SESSION);
    }
}

static void broadcast(void) {
    make_epoch();
    for (int piece = 0; piece < pieces; piece++) {
        int from = EPOCH * piece / pieces, to = EPOCH * (piece + 1) / pieces;
        for (double until_s = NOW_S + 0.003; piece && NOW_S < until_s;) turn(1);
        for (int fd = 0; fd <= top_fd; fd++)
            if (sockets[fd].has_station) memcpy(epoch, sockets[fd].station, STATION), send(fd, epoch + from, to - from, 0);
    }
}

static double first_tick_s;

static void one_second(void) {
    static long ticks, reports;
    if (ticks == 1)
        for (int i = 0; i < rovers; i++) report(crowd + i);
    broadcast();
    ticks++;
    for (double elapsed_s; (elapsed_s = NOW_S - first_tick_s) < ticks;) {
        driven_m = speed_m_s * elapsed_s;
        while (reports * gga_s < elapsed_s * rovers) report(crowd + reports++ % rovers);
        dial_next();
        turn(waiting_to_dial ? 0 : 5);
    }
}

/* The seconds until each had an epoch, or -1 if some still lack that or their 1023. */
static double until_served(void) {
    int is_ready;
    double until_s = NOW_S + PATIENCE_S;
    while (!(is_ready = served_s && (!needs_1023 || with_1023 == rovers)) && NOW_S < until_s) one_second();
    return is_ready ? served_s : -1;
}

static void set_up(char **arguments) {
    for (; *arguments; arguments++) {
        char *name = strsep(arguments, "=");
        int *value = 0;
        for (size_t i = 0; i < sizeof settings / sizeof *settings; i++)
            if (!strcmp(name, settings[i].name)) value = settings[i].value;
        errno = EINVAL, need(value && *arguments, name);
        *value = atoi(*arguments);
    }
    signal(SIGPIPE, SIG_IGN), setlinebuf(stdout);
    epoll = epoll_create1(0);
    crowd = calloc(rovers, sizeof *crowd), to_dial = calloc(rovers, sizeof *to_dial);
    delays_s = calloc(2L * rovers * seconds + 1, sizeof *delays_s);
    for (int i = 0; i < rovers; i++) {
        need(!logins || scanf("%95s", crowd[i].login) == 1, "logins");
        to_dial[waiting_to_dial++] = crowd + rovers - 1 - i;
    }
    adopt(0, COMMANDS);
    if (network_port) open_socket(network_port, LISTENER);
    for (int i = 0; i < bases && !network_port; i++) {
        char reply[256] = "";
        int fd = open_socket(base_port, BASE);
        dprintf(fd, "SOURCE secret /B%d\r\nSource-Agent: NTRIP bench\r\n\r\n", i);
        need(recv(fd, reply, sizeof reply - 1, 0) > 0 && strstr(reply, "OK"), "a base was refused");
        set_station(sockets + fd, i ? place_of(i) : (Place){46.8771, 7.4653, 947});
    }
    broadcast(), usleep(300000);
}

static int by_size(const void *one, const void *other) {
    double difference = *(const double *)one - *(const double *)other;
    return difference < 0 ? -1 : difference > 0;
}

int main(int count, char **arguments) {
    (void)count, set_up(arguments + 1);
    clockid_t server;
    need(!clock_getcpuclockid(pid, &server), "pid");

    began_s = NOW_S;
    for (double sent_s = began_s; waiting_to_dial || handshakes;) {
        dial_next();
        if (network_port || handshakes) turn(!waiting_to_dial || handshakes >= HANDSHAKES);
        if (NOW_S > sent_s + 1) broadcast(), sent_s = NOW_S;
    }
    first_tick_s = NOW_S;
    for (int i = 0; i < 4; i++) one_second(); /* the join's own work is not the standing rovers' */
    double join_s = until_served(), cpu_s = read_clock(server);

    counted_from_s = NOW_S;
    for (int i = 0; i < seconds; i++) one_second();
    cpu_s = read_clock(server) - cpu_s, counted_from_s = INFINITY;
    qsort(delays_s, delivered, sizeof *delays_s, by_size);
    printf("{\"join_s\": %f, \"cpu_us\": %f, \"p99_ms\": %f, \"lost\": %ld, \"broken\": %d}\n", join_s,
           delivered ? 1e6 * cpu_s / delivered : -1, delivered ? 1e3 * delays_s[delivered * 99 / 100] : -1,
           labs((long)rovers * seconds - delivered), closed + corrupt);

    while (!is_returning) one_second();
    printf("{\"back_s\": %f}\n", until_served());
    for (;;) one_second();
}
