// The Gauss rule, of up to four nodes in [-1, 1], that matches a panel's eight moments.
#pragma once

#include "lattice.hpp"

namespace core {

constexpr size_t kNodes = kMoments / 2;

// Golub-Welsch by implicit QL: `diagonal` becomes the nodes, `first` the eigenvectors' first entries.
inline void tridiagonal_eigen(double* diagonal, double* off, double* first, int order) {
    for (int low = 0; low < order; ++low) {
        for (int sweep = 0; sweep < 60; ++sweep) {
            int high = low;
            while (high + 1 < order && std::abs(off[high]) > 1e-17) ++high;
            if (high == low) break;
            double g = (diagonal[low + 1] - diagonal[low]) / (2 * off[low]);
            g = diagonal[high] - diagonal[low] + off[low] / (g + std::copysign(std::sqrt(g * g + 1), g));
            double sine = 1, cosine = 1, moved = 0;
            for (int i = high - 1; i >= low; --i) {
                const double f = sine * off[i], b = cosine * off[i], radius = std::sqrt(f * f + g * g);
                off[i + 1] = radius;
                sine = f / radius;
                cosine = g / radius;
                g = diagonal[i + 1] - moved;
                const double r = (diagonal[i] - g) * sine + 2 * cosine * b;
                moved = sine * r;
                diagonal[i + 1] = g + moved;
                g = cosine * r - b;
                const double next = first[i + 1];
                first[i + 1] = sine * first[i] + cosine * next;
                first[i] = cosine * first[i] - sine * next;
            }
            diagonal[low] -= moved;
            off[low] = g;
            off[high] = 0;
        }
    }
}

// A panel with few distinct points needs fewer nodes, and rounding blurs how many: of the orders that
// the moments allow, take the one that reproduces them best. Unused nodes keep weight 0.
inline void panel_gauss(const double* sums, double* nodes, double* weights) {
    double moments[kMoments], row[kMoments], before[kMoments] = {}, alpha[kNodes], beta[kNodes];
    for (size_t k = 0; k < kMoments; ++k) row[k] = moments[k] = sums[k] / sums[0];
    alpha[0] = moments[1];
    beta[0] = 0;
    int most = 1;
    for (; most < static_cast<int>(kNodes); ++most) {  // Chebyshev's algorithm
        double next[kMoments] = {};
        for (size_t l = most; l + most < kMoments; ++l)
            next[l] = row[l + 1] - alpha[most - 1] * row[l] - beta[most - 1] * before[l];
        if (!(next[most] > 4e-15)) break;
        alpha[most] = next[most + 1] / next[most] - row[most] / row[most - 1];
        beta[most] = next[most] / row[most - 1];
        std::copy(row, row + kMoments, before);
        std::copy(next, next + kMoments, row);
    }
    double best = kInf;
    for (int order = most; order >= 1 && best > 1e-14; --order) {
        double at[kNodes] = {}, off[kNodes] = {}, first[kNodes] = {1}, matched[kMoments] = {}, miss = 0;
        for (int i = 0; i < order; ++i) at[i] = alpha[i];
        for (int i = 1; i < order; ++i) off[i - 1] = std::sqrt(beta[i]);
        tridiagonal_eigen(at, off, first, order);
        for (int i = 0; i < order; ++i) {
            at[i] = std::clamp(at[i], -1.25, 1.25);  // rounding may put a point on the edge just outside
            add_powers(matched, at[i], first[i] * first[i]);
        }
        for (size_t k = 0; k < kMoments; ++k) miss += std::abs(matched[k] - moments[k]);
        if (!(miss < best)) continue;
        best = miss;
        for (size_t i = 0; i < kNodes; ++i) {
            nodes[i] = at[i];
            weights[i] = sums[0] * first[i] * first[i];
        }
        for (int i = 1; i < order; ++i)
            for (int j = i; j > 0 && nodes[j] < nodes[j - 1]; --j) {
                std::swap(nodes[j], nodes[j - 1]);
                std::swap(weights[j], weights[j - 1]);
            }
    }
}

}  // namespace core
