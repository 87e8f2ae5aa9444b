% FASTEP_DETECT  Detect uplink symbols in cell-free massive MIMO by expectation propagation.
%
%   [r, r_var, llr] = fastep_detect(y, H, noise_var, 'name', value, ...)
%
%   L APs of N antennas hear K users: y(:,l,b) = H(:,:,l,b) * x(:,b) + noise, for B vectors.
%
%   y          N x L x B received signals. The batch may have several axes.
%   H          N x K x L x B channels, with the powers folded in; N x K x L for one channel in all.
%              From L*N x B x K: permute(reshape(H, N, L, B, K), [1 4 2 3]).
%   noise_var  per antenna: a scalar, one for each AP (L x 1), each vector (1 x B), or L x B.
%
%   r, r_var   K x B estimates of the symbols, and their noise variances.
%   llr        bits x K x B, ln P(1)/P(0): POSITIVE MEANS 1. qamdemod and nrLDPCDecode have the
%              opposite sign. Symbols have unit energy, and the bit labels of 3GPP TS 38.211.
%
%   Arrays are single or double, real or complex. If y or H is single, so is the result.
%
%   'modulation'   'qpsk' (default), '16qam', '64qam' or '256qam'
%   'method'       'distributed_ep' (default), 'annealed_ep', 'sequential_ep', 'centralized_ep'
%                  or 'level4'
%   'iterations'   5; 12 for annealed_ep
%   'variance'     'per_user' (default), or 'scalar' for one variance per AP
%   'damping'      0.1; 0 for sequential_ep. The share of the old prior that is kept
%   'tolerance'    0; stop once no posterior mean moves by this much
%   'temperature'  1; 2.5 for annealed_ep, 2 for sequential_ep. The factor on the noise in the
%                  first posterior
%   'cooling'      0.15; 0.2 for sequential_ep. The fall of the temperature in each iteration
%   'layers'       1; 'all' for sequential_ep. In how many layers the APs take turns
%   'restarts'     0; 4 for sequential_ep. How often a vector that misfits is detected again
%   'groups'       the number of groups of neighbouring APs that pool their samples
%   'served'       L x K logical: which AP serves which user
%   'prior_llr'    bits x K x B; llr is then extrinsic
%   'demapping'    'exact' (default) or 'maxlog'
%
%   Build it in this folder:
%       mkoctfile --mex fastep_detect.c libfastep.a      (Octave)
%       mex fastep_detect.c libfastep.a                  (MATLAB; not tried)
