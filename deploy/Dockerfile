# Untested: this image has never been built. See docs/guide/deployment.md.
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY mpc mpc
COPY plant_sim plant_sim
RUN python -m venv /opt/wellmpc && /opt/wellmpc/bin/pip install --no-cache-dir .

FROM python:3.11-slim
COPY --from=build /opt/wellmpc /opt/wellmpc
RUN useradd --uid 10001 --home-dir /var/lib/wellmpc --shell /usr/sbin/nologin wellmpc \
    && install --directory --owner wellmpc --group wellmpc --mode 0750 /var/lib/wellmpc
ENV PATH=/opt/wellmpc/bin:$PATH
USER wellmpc
VOLUME /var/lib/wellmpc
EXPOSE 4841 8080
ENTRYPOINT ["wellmpc"]
CMD ["run", "/etc/wellmpc/site.toml"]
