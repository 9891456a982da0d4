/* The serial link: commands come in by interrupt, and the status goes out on a tick. */
#include "board.h"

static volatile uint8_t inbox[16];
static volatile uint32_t received;

void UART_IRQHandler(void)
{
    /* The receiver holds four bytes, but only the data sheet says so. */
    while (UART_STATUS & UART_HAS_BYTE)
        inbox[received++ % 16] = (uint8_t)UART_DATA;
}

static APART uint8_t checksum(uint8_t sum, uint8_t byte)
{
    sum ^= byte;
    for (int bit = 0; bit < 2; bit++)
        sum = (uint8_t)(sum << 4) ^ (sum >> 4) * 7;
    return sum;
}

void send_status(void)
{
    uint32_t word = (uint32_t)speed;
    uint8_t sum = 0;
    for (int i = 0; i < 4; i++) {
        UART_DATA = word >> 8 * i & 0xff;
        sum = checksum(sum, (uint8_t)(word >> 8 * i));
    }
    UART_DATA = sum;
}

void obey_commands(void)
{
    uint8_t command[8];
    uint32_t before = mask_interrupts();
    uint32_t count = received;
    for (int i = 0; i < 8; i++)
        command[i] = inbox[i];
    received = 0;
    restore_interrupts(before);

    uint8_t sum = 0;
    for (int i = 0; i < 7; i++)
        sum = checksum(sum, command[i]);
    if (count == 8 && command[0] == 'S' && sum == command[7])
        wanted_speed = command[1] << 8 | command[2];
}
