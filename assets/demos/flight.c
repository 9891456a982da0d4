/* One tick of a small flight controller. The longest path runs every mode and every rate group
 * at once; no real tick does. */
#include <stdint.h>

#define AXES 3
#define MOTORS 4
#define CHANNELS 8

enum mode { IDLE, MANUAL, HOLD, LANDING, FAILSAFE };

struct pid {
    int32_t kp, ki, kd;
    int32_t integral, previous;
};

volatile int16_t gyro[AXES], accel[AXES], compass[AXES];
volatile uint16_t receiver[CHANNELS], pressure, battery_adc;
volatile uint16_t motor_pwm[MOTORS], uart, fault_led;

uint32_t tick;
uint8_t mode, lost_frames;
int32_t rate[AXES], angle[AXES], stick[CHANNELS], torque[AXES];
int32_t heading, altitude, target_altitude, battery_mv, thrust;
struct pid rate_loop[AXES], angle_loop[AXES], height_loop;

static const int8_t mixer[MOTORS][AXES] = {{1, 1, -1}, {-1, 1, 1}, {-1, -1, -1}, {1, -1, 1}};

static int32_t clamp(int32_t value, int32_t limit)
{
    if (value > limit) {
        fault_led = 1;
        value = limit;
    }
    if (value < -limit) {
        fault_led = 2;
        value = -limit;
    }
    return value;
}

__attribute__((noinline)) static int32_t run_pid(struct pid *pid, int32_t error)
{
    int32_t change = error - pid->previous;
    pid->previous = error;
    pid->integral += error;
    if (mode == IDLE)
        pid->integral = 0;
    return (pid->kp * error + pid->ki * pid->integral + pid->kd * change) >> 8;
}

__attribute__((noinline)) static void read_receiver(void)
{
    for (int i = 0; i < CHANNELS; i++) {
        uint16_t pulse = receiver[i];
        if (pulse < 900 || pulse > 2100)
            lost_frames++;
        else
            stick[i] = clamp(pulse - 1500, 500);
    }
}

__attribute__((noinline)) static void estimate_attitude(void)
{
    for (int axis = 0; axis < AXES; axis++)
        angle[axis] = (63 * (angle[axis] + rate[axis] / 16) + clamp(accel[axis], 4096)) / 64;
}

__attribute__((noinline)) static void read_compass(void)
{
    int32_t x = compass[0], y = compass[1];
    int32_t size = (x < 0 ? -x : x) + (y < 0 ? -y : y);
    if (size != 0)
        heading = 900 * y / size;
    if (x < 0)
        heading = 1800 - heading + clamp(compass[2], 200);
}

__attribute__((noinline)) static void send(uint32_t word)
{
    for (int i = 0; i < 4; i++) {
        uint8_t byte = word >> 8 * i;
        if (byte == 0x7e || byte == 0x7d) {
            uart = 0x7d;
            byte ^= 0x20;
        }
        uart = byte;
    }
}

__attribute__((noinline)) static void drive_motors(void)
{
    for (int m = 0; m < MOTORS; m++) {
        int32_t power = thrust;
        for (int axis = 0; axis < AXES; axis++)
            power += mixer[m][axis] * torque[axis];
        motor_pwm[m] = 1500 + clamp(power, 500);
    }
}

void flight_step(void)
{
    uint32_t phase = tick++ % 16;

    for (int axis = 0; axis < AXES; axis++)
        rate[axis] = (3 * rate[axis] + clamp(gyro[axis], 8000)) / 4;

    /* Rate groups: each slow job has ticks of its own. */
    if (phase % 2 == 0)
        estimate_attitude();
    if (phase % 4 == 1)
        read_receiver();
    if (phase % 8 == 3)
        read_compass();
    if (phase == 7) {
        altitude = (7 * altitude + (10132 - pressure) * 83) / 8;
        battery_mv = battery_adc * 33 / 4;
    }

    if (mode == MANUAL) {
        thrust = stick[3];
        for (int axis = 0; axis < AXES; axis++)
            torque[axis] = run_pid(&rate_loop[axis], 4 * stick[axis] - rate[axis]);
    }
    if (mode == HOLD || mode == LANDING) {
        for (int axis = 0; axis < AXES; axis++) {
            int32_t wanted = run_pid(&angle_loop[axis], stick[axis] - angle[axis]);
            torque[axis] = run_pid(&rate_loop[axis], wanted - rate[axis]);
        }
        thrust = run_pid(&height_loop, target_altitude - altitude);
    }
    if (mode == FAILSAFE) {
        send(lost_frames);
        send(battery_mv);
        thrust = -100;
    }
    if (mode != IDLE)
        drive_motors();

    if (phase == 15) {
        send(altitude);
        send(heading);
        send(battery_mv);
    }
    if (lost_frames > 50)
        mode = FAILSAFE;
    else if (mode == HOLD && battery_mv < 10500)
        mode = LANDING;
}
