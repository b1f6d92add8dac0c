//! Numerical kernels. Every result has the same bits for any thread count and instruction set:
//! sums run over fixed chunks and lanes, and no fused multiply-add is used.

/// Compiles a function once per instruction set, and picks the widest at run time.
macro_rules! vectorised {
    ($function:item) => {
        #[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
        $function
    };
}

pub mod aggregate;
pub mod balance;
pub mod cholesky;
pub mod design;
pub mod error;
pub mod fluctuation;
pub mod glm;
pub mod glmnet;
pub mod influence;
pub mod likelihood;
pub mod mars;
pub mod parallel;
pub mod pruning;
#[cfg(feature = "python")]
mod python;
pub mod simd;
pub mod weights;
