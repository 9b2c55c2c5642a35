/* Prints what AMPL's solver library computes from an NL file. With a second argument, it
   first moves the start by that share, since some slopes at an optimum are only rounding. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#define NO_STDIO1
#include "asl.h"

int main(int argc, char **argv) {
    ASL *asl = ASL_alloc(ASL_read_fg);
    FILE *nl = jac0dim(argv[1], (fint)strlen(argv[1]));
    X0 = M1zapalloc(n_var * sizeof(real));
    fg_read(nl, 0);
    real *rows = M1alloc((n_con + 1) * sizeof(real));
    real *slopes = M1alloc((nzc + n_var) * sizeof(real));
    for (int j = 0; j < n_var; j++) {
        real start = X0[j], lower = LUv[2 * j], upper = LUv[2 * j + 1];
        if (argc > 2) X0[j] = fmin(fmax(start * (1 + atof(argv[2]) * sin(j + 1)), lower), upper);
        printf("column\t%s\t%.17g\t%.17g\t%.17g\t%.17g\n", var_name(j), X0[j], start, lower, upper);
    }

    /* Without an error flag, ASL reports a failed evaluation and exits. */
    printf("objective\t%d\t%.17g\n", objtype[0], objval(0, X0, NULL));
    objgrd(0, X0, slopes, NULL);
    for (int j = 0; j < n_var; j++) printf("slope\t%d\t%d\t%.17g\n", n_con, j, slopes[j]);
    if (n_con == 0) return 0;
    conval(X0, rows, NULL);
    jacval(X0, slopes, NULL);
    for (int i = 0; i < n_con; i++) {
        printf("row\t%s\t%.17g\t%.17g\t%.17g\n", con_name(i), rows[i], LUrhs[2 * i], LUrhs[2 * i + 1]);
        for (cgrad *entry = Cgrad[i]; entry; entry = entry->next)
            printf("slope\t%d\t%d\t%.17g\n", i, (int)entry->varno, slopes[entry->goff]);
    }
    return 0;
}
