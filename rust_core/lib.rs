//! Numerical kernels. Every result has the same bits for any thread count and instruction set:
//! sums run over fixed chunks and lanes, and no fused multiply-add is used.

/// Compiles a function's body once per instruction set, and picks the widest at run time.
macro_rules! vectorised {
    ($(#[$doc:meta])* $scope:vis fn $name:ident($($argument:ident: $kind:ty),*) $(-> $result:ty)? $body:block) => {
        $(#[$doc])*
        $scope fn $name($($argument: $kind),*) $(-> $result)? {
            pulp::Arch::new().dispatch($crate::simd::once(
                #[inline(always)]
                || $body,
            ))
        }
    };
}

pub mod aggregate;
pub mod balance;
pub mod bins;
pub mod boosting;
pub mod cholesky;
pub mod dealing;
pub mod design;
pub mod error;
pub mod fluctuation;
pub mod glm;
pub mod glmnet;
pub mod hazards;
pub mod influence;
pub mod likelihood;
pub mod mars;
pub mod parallel;
pub mod pruning;
#[cfg(feature = "python")]
mod python;
pub mod rows;
pub mod simd;
pub mod summary;
pub mod tree;
pub mod weights;
pub mod wide_net;
