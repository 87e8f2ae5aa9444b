function r = plain_ep(y, H, noise_var)
  % Distributed EP for QPSK in plain Octave, one vector at a time: 5 iterations, damping 0.1.
  [N, K, L, B] = size(H);
  r = zeros(K, B, class(y));
  for b = 1:B
    a = zeros(K, L); u = ones(K, L); p = u; e = a;
    for t = 1:5
      for l = 1:L
        h = H(:, :, l, b);
        W = ((h .* u(:, l).') * h' + noise_var * eye(N)) \ h;
        q = real(sum(conj(h) .* W, 1)).';
        p(:, l) = q ./ (1 - u(:, l) .* q);
        e(:, l) = p(:, l) .* (a(:, l) + W' * (y(:, l, b) - h * a(:, l)) ./ q);
      end
      P = sum(p, 2); E = sum(e, 2);
      m = complex(tanh(sqrt(2) * real(E)), tanh(sqrt(2) * imag(E))) / sqrt(2);
      v = max(1 - abs(m) .^ 2, 1e-6);
      precision = 1 ./ v - p; ok = precision > 0;
      fresh = (m ./ v - e) ./ precision;
      a(ok) = 0.1 * a(ok) + 0.9 * fresh(ok);
      u(ok) = 0.1 * u(ok) + 0.9 ./ precision(ok);
    end
    r(:, b) = E ./ P;
  end
end
