/* A fan drive on a made-up Cortex-M4 board. It is here to be analysed, and has never run on a chip. */
#include <stdbool.h>
#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define ADC_CURRENT       REGISTER(0x40012000)
#define ADC_SENSOR(n)     REGISTER(0x40012040 + 4 * (n))
#define PWM_DUTY          REGISTER(0x40010034)
#define PWM_LIMIT         REGISTER(0x4001002c)
#define ENCODER           REGISTER(0x40000024)
#define RELAYS            REGISTER(0x40020014)
#define ALARMS            REGISTER(0x40020414)
#define UART_STATUS       REGISTER(0x40011000)
#define UART_DATA         REGISTER(0x40011004)
#define UART_HAS_BYTE     0x20u
#define WATCHDOG          REGISTER(0x40003000)

#define APART __attribute__((noinline))

extern volatile uint32_t ticks;
extern volatile int32_t wanted_speed, wanted_current, speed;

void check_sensors(int32_t outside);
void send_status(void);
void obey_commands(void);

static inline uint32_t mask_interrupts(void)
{
    uint32_t before;
    __asm volatile("mrs %0, primask\n cpsid i" : "=r"(before) : : "memory");
    return before;
}

static inline void restore_interrupts(uint32_t before)
{
    __asm volatile("msr primask, %0" : : "r"(before) : "memory");
}
