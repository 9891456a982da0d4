/* Runs functions of a Cortex-M ELF file. It is a process of its own because Unicorn is under the GPL.
 *
 * Standard input has one order a line, with numbers in hexadecimal:
 *   w ADDRESS              watch the function there
 *   h ADDRESS              the function there never returns
 *   c ADDRESS R0 R1 R2 R3  call the function there
 *   r ADDRESS R0 R1 R2 R3  the same, but in place of a trace give r0, r1 and the bytes of stack it took
 *
 * Standard output gets 32-bit words: the address of each instruction that executes, and RETURNED
 * after a call. Before a watched address stands its return address, which is odd. A call ends with
 * HALTED if it comes to a function that never returns or a jump to itself, and with TRAPPED at a
 * trap. The address of that comes last, and it does not execute. */
#include <elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unicorn/unicorn.h>

enum { FLASH = 0x08000000, RAM = 0x20000000, END = 0x24000000, BATCH = 1 << 14 };
enum { HALTED = 0, TRAPPED = 2, RETURNED = RAM - 16 };
enum { JUMP_TO_ITSELF = 0xe7fe, UDF = 0xde, BKPT = 0xbe };

static uint32_t trace[BATCH];
static size_t used;
/* For each address from FLASH to END: its byte, and the letter of its order. */
static unsigned char *memory, *marks;
/* The word that will end this call. */
static uint32_t ending;
/* The order of this call, and its lowest stack pointer if that is 'r'. */
static char order;
static uint32_t lowest;

static void check(int ok, const char *what)
{
    if (!ok) {
        fprintf(stderr, "emulator: %s\n", what);
        exit(1);
    }
}

static void flush(void)
{
    check(fwrite(trace, sizeof *trace, used, stdout) == used, "cannot write the trace");
    used = 0;
}

static void put(uint32_t word)
{
    trace[used++] = word;
    if (used == BATCH)
        flush();
}

static void record(uc_engine *uc, uint64_t address, uint32_t size, void *unused)
{
    (void)size, (void)unused;
    size_t at = address - FLASH;
    if (ending != RETURNED)
        return;
    if (marks[at] == 'w') {
        uint32_t lr;
        uc_reg_read(uc, UC_ARM_REG_LR, &lr);
        put(lr | 1);
    }
    if (order == 'r') {
        uint32_t sp;
        uc_reg_read(uc, UC_ARM_REG_SP, &sp);
        lowest = sp < lowest ? sp : lowest;
    } else {
        put((uint32_t)address);
    }
    unsigned high = memory[at + 1];
    if (marks[at] == 'h' || (high << 8 | memory[at]) == JUMP_TO_ITSELF)
        ending = HALTED;
    else if (high == UDF || high == BKPT)
        ending = TRAPPED;
    if (ending != RETURNED)
        uc_emu_stop(uc);
}

/* Zeros, which take no room until they are touched. */
static unsigned char *zeros(size_t size)
{
    void *start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    check(start != MAP_FAILED, "out of memory");
    return start;
}

static void load(FILE *file)
{
    unsigned char *image = zeros(END - RAM);
    check(file && fread(image, 1, END - RAM, file) > sizeof(Elf32_Ehdr), "usage: emulator FILE.elf");
    const Elf32_Ehdr *header = (const Elf32_Ehdr *)image;
    for (int n = 0; n < header->e_phnum; n++) {
        const Elf32_Phdr *part = (const Elf32_Phdr *)(image + header->e_phoff) + n;
        if (part->p_type != PT_LOAD || part->p_filesz == 0)
            continue;
        check(part->p_vaddr >= FLASH && part->p_vaddr + part->p_filesz <= END, "cannot load");
        memcpy(memory + (part->p_vaddr - FLASH), image + part->p_offset, part->p_filesz);
    }
}

static void call(uc_engine *uc, uint32_t address)
{
    uint32_t sp = END - 256, lr = RETURNED | 1, argument;
    for (int n = 0; n < 4; n++) {
        check(scanf("%x", &argument) == 1, "a call needs four arguments");
        uc_reg_write(uc, UC_ARM_REG_R0 + n, &argument);
    }
    uc_reg_write(uc, UC_ARM_REG_SP, &sp);
    uc_reg_write(uc, UC_ARM_REG_LR, &lr);
    ending = RETURNED, lowest = sp;
    uc_err error = uc_emu_start(uc, address | 1, RETURNED, 0, 0);
    check(ending != RETURNED || !error, uc_strerror(error));
    if (order == 'c') {
        put(ending);
        return;
    }
    for (int n = 0; n < 2; n++) {
        uc_reg_read(uc, UC_ARM_REG_R0 + n, &argument);
        put(argument);
    }
    put(sp - lowest);
}

int main(int argc, char **argv)
{
    memory = zeros(END - FLASH), marks = zeros(END - FLASH);
    load(argc == 2 ? fopen(argv[1], "rb") : NULL);

    uc_engine *uc;
    uc_hook hook;
    uc_context *reset;
    check(!uc_open(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS, &uc), "cannot start");
    check(!uc_mem_map_ptr(uc, FLASH, RAM - FLASH, UC_PROT_READ | UC_PROT_EXEC, memory) &&
              !uc_mem_map_ptr(uc, RAM, END - RAM, UC_PROT_READ | UC_PROT_WRITE, memory + (RAM - FLASH)) &&
              !uc_mem_map(uc, 0xe0000000, 0x10000, UC_PROT_READ | UC_PROT_WRITE),
          "cannot map memory");
    check(!uc_context_alloc(uc, &reset) && !uc_context_save(uc, reset), "cannot save the registers");
    uc_hook_add(uc, &hook, UC_HOOK_CODE, (void *)record, NULL, 1, 0);

    for (uint32_t address; scanf(" %c %x", &order, &address) == 2;) {
        check(address >= FLASH && address < RAM, "an order is not for code");
        if (order == 'c' || order == 'r') {
            uc_context_restore(uc, reset);
            call(uc, address);
        } else {
            marks[address - FLASH] = (unsigned char)order;
        }
    }
    flush();
    return 0;
}
