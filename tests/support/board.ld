/* The emulator's board. ROM and CCM are too far from FLASH for a plain `bl`. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 16M
    CCM (rx) : ORIGIN = 0x10000000, LENGTH = 64K
    ROM (rx) : ORIGIN = 0x1fff0000, LENGTH = 32K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 32M
}

SECTIONS
{
    .text : { *(.text .text.*) } > FLASH
    .rodata : { *(.rodata .rodata.*) } > FLASH
    .ARM.exidx : {
        __exidx_start = .;
        *(.ARM.exidx .ARM.exidx.*)
        __exidx_end = .;
    } > FLASH
    .init_array : {
        __init_array_start = .;
        KEEP(*(.init_array .init_array.*))
        __init_array_end = .;
    } > FLASH
    .ccm : { *(.ccm) } > CCM
    .rom : { KEEP(*(.rom)) } > ROM
    .data : { *(.data .data.*) } > RAM AT > FLASH
    .bss (NOLOAD) : { *(.bss .bss.* COMMON) } > RAM
    .noinit (NOLOAD) : { *(.noinit) } > RAM
    PROVIDE(__heap_start = .);
    PROVIDE(__heap_end = .);
    PROVIDE(__n_channels = 8);
}
