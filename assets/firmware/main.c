/* The vector table, start-up and the main loop. */
#include "board.h"

extern uint32_t bss_start[], bss_end[], stack_top[];
void SysTick_Handler(void), ADC_IRQHandler(void), UART_IRQHandler(void);

static APART void sleep_until_tick(void)
{
    uint32_t seen = ticks;
    while (ticks == seen) {
    }
}

APART int main(void)
{
    for (;;) {
        sleep_until_tick();
        obey_commands();
        WATCHDOG = 0xaaaa;
    }
}

void Reset_Handler(void)
{
    for (volatile uint32_t *word = bss_start; word < bss_end; word++)
        *word = 0;
    main();
}

void Fault_Handler(void)
{
    PWM_DUTY = 0;
    for (;;) {
    }
}

__attribute__((section(".isr_vector"), used)) static void (*const vectors[])(void) = {
    [0] = (void (*)(void))stack_top,
    [1] = Reset_Handler,
    [3] = Fault_Handler,
    [15] = SysTick_Handler,
    [16] = ADC_IRQHandler,
    [17] = UART_IRQHandler,
};
