/* The Standard Map's weighted sum in __float128, with precomputed weights.
   The program prints the nanoseconds per step. */
#include <quadmath.h>
#include <stdio.h>
#include <time.h>

enum { N = 20000, STARTS = 40 };
static __float128 weights[N];

int main(void) {
    const __float128 turn = 2 * M_PIq;
    __float128 sum = 0;
    for (int n = 1; n < N; n++) {
        __float128 t = (__float128)n / N;
        weights[n] = expq(-1 / (t * (1 - t)));
    }
    clock_t began = clock();
    for (int start = 0; start < STARTS; start++) {
        __float128 x = turn * (start + 0.5Q) / STARTS, y = x / 3;
        for (int n = 0; n < N; n++) {
            x += y;
            if (x >= turn) x -= turn;
            __float128 kick = sinq(x);
            y += 1.4Q * kick;
            if (y >= turn) y -= turn;
            if (y < 0) y += turn;
            sum += weights[n] * kick;
        }
    }
    printf("%f %g\n", 1e9 * (clock() - began) / CLOCKS_PER_SEC / N / STARTS, (double)sum);
    return 0;
}
