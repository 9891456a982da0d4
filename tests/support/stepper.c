/* Runs single instructions from given states. Each `struct step` on standard input is answered by
 * one on standard output, with the state afterwards and the bytes that were read and written. It is
 * a process of its own because Unicorn is under the GPL. */
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <unicorn/unicorn.h>

enum { CODE = 0x08000000, CODE_SIZE = 0x01000000, RAM = 0x20000000, RAM_SIZE = 0x10000 };
enum { REGISTERS = 50, PC = 15, XPSR = 48, MOST_BYTES = 128, WRITTEN = 0x100 };

struct step {
    uint32_t registers[REGISTERS]; /* r0 to r15, s0 to s31, xPSR, FPSCR */
    uint32_t size;                 /* of the code; in the answer, 0 if it faulted */
    uint8_t code[8];
    uint32_t double_precision;
    uint32_t count;
    struct { uint32_t address, byte; } accesses[MOST_BYTES];
};

static struct step step;
static uint64_t next, end;

static void check(int ok, const char *what)
{
    if (!ok) {
        fprintf(stderr, "stepper: %s\n", what);
        exit(1);
    }
}

static int register_id(int n)
{
    static const int named[] = {UC_ARM_REG_SP, UC_ARM_REG_LR, UC_ARM_REG_PC};
    if (n < 16)
        return n < 13 ? UC_ARM_REG_R0 + n : named[n - 13];
    return n < XPSR ? UC_ARM_REG_S0 + n - 16 : n == XPSR ? UC_ARM_REG_XPSR_NZCVQG : UC_ARM_REG_FPSCR;
}

/* Stops at the first instruction that is not the next of the step's own. */
static void on_code(uc_engine *uc, uint64_t address, uint32_t size, void *unused)
{
    (void)unused;
    if (address < next || address >= end)
        uc_emu_stop(uc);
    next = address + size;
}

static void on_access(uc_engine *uc, uc_mem_type type, uint64_t address, int size, int64_t value, void *unused)
{
    (void)unused;
    if (type == UC_MEM_READ)
        uc_mem_read(uc, address, &value, size);
    for (int n = 0; n < size && step.count < MOST_BYTES; n++, step.count++) {
        step.accesses[step.count].address = address + n;
        step.accesses[step.count].byte = (value >> 8 * n & 0xff) | (type == UC_MEM_WRITE ? WRITTEN : 0);
    }
}

static uc_engine *start(int model, uc_context **reset)
{
    static uint8_t noise[RAM_SIZE];
    uc_engine *uc;
    uc_hook hook;
    for (int n = 0; n < RAM_SIZE; n++)
        noise[n] = rand() >> 8;
    check(!uc_open(UC_ARCH_ARM, UC_MODE_THUMB, &uc) && !uc_ctl_set_cpu_model(uc, model), "cannot start");
    check(!uc_mem_map(uc, CODE, CODE_SIZE, UC_PROT_READ | UC_PROT_EXEC) &&
              !uc_mem_map(uc, RAM, RAM_SIZE, UC_PROT_READ | UC_PROT_WRITE) && !uc_mem_write(uc, RAM, noise, RAM_SIZE),
          "cannot map memory");
    /* The first float instruction resets FPSCR, so one is run now: `vmov s0, r0`. */
    check(!uc_mem_write(uc, CODE, "\x00\xee\x10\x0a", 4) && !uc_emu_start(uc, CODE | 1, CODE + 4, 0, 0), "no FPU");
    uc_hook_add(uc, &hook, UC_HOOK_CODE, (void *)on_code, NULL, 1, 0);
    uc_hook_add(uc, &hook, UC_HOOK_MEM_READ | UC_HOOK_MEM_WRITE, (void *)on_access, NULL, 1, 0);
    check(!uc_context_alloc(uc, reset) && !uc_context_save(uc, *reset), "cannot save the state");
    return uc;
}

int main(void)
{
    uc_context *resets[2];
    uc_engine *cores[] = {start(UC_CPU_ARM_CORTEX_M33, &resets[0]), start(UC_CPU_ARM_CORTEX_M7, &resets[1])};
    while (fread(&step, offsetof(struct step, count), 1, stdin) == 1) {
        uc_engine *uc = cores[step.double_precision];
        uc_context_restore(uc, resets[step.double_precision]);
        next = step.registers[PC], end = next + step.size, step.count = 0;
        /* The `b .` after it ends the emulator's translation there. */
        check(!uc_mem_write(uc, next, step.code, step.size) && !uc_mem_write(uc, end, "\xfe\xe7", 2), "cannot load");
        /* An earlier jump may have had these addresses translated while they were empty. */
        uc_ctl_remove_cache(uc, next, end + 2);
        for (int n = 0; n < REGISTERS; n++)
            uc_reg_write(uc, register_id(n), &step.registers[n]);
        uc_err error = uc_emu_start(uc, next | 1, 0, 0, 0);
        if (error && error != UC_ERR_FETCH_UNMAPPED && error != UC_ERR_FETCH_PROT)
            step.size = 0;
        for (int n = 0; n < REGISTERS; n++)
            uc_reg_read(uc, n == XPSR ? UC_ARM_REG_XPSR : register_id(n), &step.registers[n]);
        size_t size = offsetof(struct step, accesses) + step.count * sizeof *step.accesses;
        check(fwrite(&step, size, 1, stdout) == 1, "cannot write");
    }
    return 0;
}
